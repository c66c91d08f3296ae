# A saved SAM fit with one bad catch, against the fit in which that catch is missing.
load(arguments[1])
sam <- fit
bad <- which(sam$data$aux[, 1] == 2020 & sam$data$aux[, 2] == 1 & sam$data$aux[, 3] == 3)
with_catch <- function(change) {
  sam$data$logobs[bad] <- sam$data$logobs[bad] + change
  sam
}
fitted <- function(sam, ...) {
  found <- with_codes(robssm(sam, ..., correction = "none", jobs = 1, quiet = TRUE))
  # SAM's own answer belongs to the data before they were edited.
  stopifnot("sam_not_reproduced" %in% found$codes)
  found$value
}
ssb <- function(fit) fit$adreport[fit$adreport$name == "ssb", ]

fit <- fitted(with_catch(-4))
missing <- fitted(with_catch(NA))
stopifnot(with(outliers(fit), any(group == "catch" & index == 3 & time == 2020)))
near(ssb(fit)$estimate, ssb(missing)$estimate, 0.25 * ssb(missing)$se)
stopifnot(max(abs(ssb(fit$ml)$estimate - ssb(missing)$estimate) / ssb(missing)$se) > 1)

# robssm's ML, which other tests compare with SAM's, stands in for sam.fit on the data that SAM is given.
stopifnot(is.na(fit$sam$data$logobs[bad]), identical(fit$sam$map, sam$obj$env$map))
stopifnot(identical(fit$sam$conf, sam$conf), is.null(fit$sam$parameters$missing))
sam$data <- fit$sam$data
again <- fitted(sam, method = "ml")
near(ssb(again)$estimate, ssb(missing)$estimate, 0.5 * ssb(missing)$se)
print(fit)
plot(fit)
