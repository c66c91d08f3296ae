# A saved SAM fit with one bad catch, against SAM's own answer from before that catch was spoilt.
load(arguments[1])
sam <- fit
is_ssb <- names(sam$sdrep$value) == "logssb"
gap <- function(fit) {
  ssb <- summary(fit, "report")
  max(abs(log(ssb[rownames(ssb) == "ssb", 1]) - sam$sdrep$value[is_ssb]) / sam$sdrep$sd[is_ssb])
}
bad <- which(sam$data$aux[, 1] == 2020 & sam$data$aux[, 2] == 1 & sam$data$aux[, 3] == 3)
sam$data$logobs[bad] <- sam$data$logobs[bad] - 4

found <- with_codes(robssm(sam, correction = "none", jobs = 1, quiet = TRUE))
fit <- found$value
stopifnot("sam_not_reproduced" %in% found$codes)
stopifnot(with(outliers(fit), any(group == "catch" & index == 3 & time == 2020)))
stopifnot(gap(fit) < 1, gap(fit$ml) > 2 * gap(fit))

is_cleaned <- is.na(fit$sam$data$logobs) & !is.na(sam$data$logobs)
stopifnot(is_cleaned[bad], sum(is_cleaned) == nrow(outliers(fit)) - nrow(fit$not_in_sam))
stopifnot(identical(fit$sam$data$logobs[!is_cleaned], sam$data$logobs[!is_cleaned]))
stopifnot(identical(fit$sam$map, sam$obj$env$map), identical(fit$sam$conf, sam$conf))
stopifnot(identical(names(fit$sam$parameters), setdiff(names(sam$pl), "missing")))
print(fit)
plot(fit)
