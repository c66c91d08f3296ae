# A random walk with one bad record, against the exact fit in which that record is missing.
set.seed(1)
y <- cumsum(rnorm(60)) + rnorm(60) + 15 * (1:60 == 30)
start <- list(log_sp = 0, log_so = 0, x = numeric(60))
obj <- TMB::MakeADFun(list(y = y, mode = 0), start, random = "x", DLL = loaded(arguments[2]), silent = TRUE)
opt <- nlminb(obj$par, obj$fn, obj$gr)
best <- obj$env$last.par.best
fit <- robssm(obj, arguments[1], replicates = 64, headline = "last[1]", quiet = TRUE)

stopifnot(identical(obj$env$last.par.best, best), fit$corrected, fit$headline == "last")
stopifnot(identical(outliers(fit)$label, "y[30]"), outliers(fit)$cell == 30)
stopifnot(fit$events$first[which.max(fit$events$probability)] == 30)
near(coef(fit$ml), opt$par, 1e-4)

seen <- 1:60 != 30
without <- function(theta) {
  steps <- diff(diag(60)) / exp(theta[1])
  precision <- crossprod(steps) + diag(seen / exp(2 * theta[2]))
  x <- solve(precision, seen * y / exp(2 * theta[2]))
  squares <- sum((steps %*% x)^2) + sum((y - x)[seen]^2) / exp(2 * theta[2])
  list(x = x, nll = as.numeric(59 * sum(theta) + squares / 2 + determinant(precision)$modulus / 2))
}
missing <- optim(c(0, 0), function(theta) without(theta)$nll, method = "BFGS", hessian = TRUE)
x <- without(missing$par)$x
expected <- c(missing$par, x, exp(missing$par[2]), exp(x[60] / 10))
se <- sqrt(diag(solve(missing$hessian)))

report <- TMB::sdreport(fit$obj)
for (table in list(summary(fit), summary(report))) {
  near(table[, 1], expected, 0.25 * table[, 2])
  near(table[1:2, 2], se, 0.15 * se)
}
stopifnot(abs(summary(fit$ml, "random")[30, 1] - x[30]) > 2)

# The object's optimum is the robust estimate, and stays so.
near(report$par.fixed, coef(fit), 1e-10)
near(TMB::sdreport(fit$obj)$par.fixed, coef(fit), 1e-6)
near(fit$obj$report(fit$obj$env$last.par.best)$so, fit$report$so, 1e-6)
profile <- TMB::tmbprofile(fit$obj, "log_so", ystep = 0.5, trace = FALSE)
near(profile$log_so[which.min(profile$value)], coef(fit)[["log_so"]], 1e-3)
near(confint(profile), missing$par[2] + c(-1.96, 1.96) * se[2], 0.5 * se[2])
near(nlminb(c(0, 0), fit$obj$fn, fit$obj$gr)$par, coef(fit), 1e-4)

near(confint(fit, "log_so", 0.9), coef(fit)[2] + qnorm(c(0.05, 0.95)) * sqrt(vcov(fit)[2, 2]), 1e-10)
print(fit)
plot(fit, xlab = "year")

# An object that is another model than the template, and one that has found a better optimum.
compare <- function(obj) with_codes(robssm:::compare_with_object(fit$ml, obj))$codes
other <- TMB::MakeADFun(list(y = y, mode = 2), start, random = "x", DLL = obj$env$DLL, silent = TRUE)
obj$env$value.best <- opt$objective - 1
stopifnot(identical(compare(other), "other_model"), identical(compare(obj), "other_optimum"))

fit$converged <- FALSE
for (method in c(summary, coef, vcov, confint, outliers, plot)) {
  stopifnot(identical(with_codes(method(fit))$codes, "not_converged"))
}
