# ML on an object with maps, a factor, names and a bound that binds, against TMB's own sdreport.
set.seed(3)
n <- 60
x <- 2.5 + as.numeric(arima.sim(list(ar = 0.7), n, sd = 0.5))
vessel <- factor(rep(c("b", "a", "d", "c"), length.out = n))
data <- list(
  count = rpois(n, exp(x)), haul = rbinom(n, 1, 0.7) * exp(rnorm(n, x + (vessel == "d"), 0.4)),
  dt = runif(n, 0.5, 1.5), vessel = vessel, unused = list(Matrix::sparseMatrix(1:2, 2:1, x = 3:4), "text")
)
parameters <- list(
  power = c(a = 0.1, b = 0, c = 0, d = 0), mu = 2, decay = 0.3, sd_state = 0.5, sd_haul = 0.3, empty = 0.5,
  x = setNames(rep(2, n), 1960 + 1:n)
)
map <- list(power = factor(c(NA, 7, 7, 2)), x = factor(c(NA, 59:1)))
dll <- loaded(arguments[2])
made <- function(map) TMB::MakeADFun(data, parameters, map, random = "x", DLL = dll, silent = TRUE)
lower <- list(decay = 0, sd_state = 0.01, sd_haul = 0.01, empty = 0)
fit <- with_codes(robssm(made(map), arguments[1],
  method = "ml", lower = lower, upper = list(sd_haul = 0.3, empty = 1), quiet = TRUE
))
stopifnot(!any(c("other_model", "no_object") %in% fit$codes))
fit <- fit$value
stopifnot(identical(names(coef(fit))[1:3], c("power[\"d\"]", "power[\"b\"]", "mu")))
stopifnot(identical(fit$fixed$name[fit$fixed$at_boundary], "sd_haul"), fit$random$time == 2020:1962)
stopifnot(identical(names(fit$parameters$power), letters[1:4]), fit$parameters$power[["a"]] == 0.1)

held <- made(c(map, list(sd_haul = factor(NA))))
opt <- nlminb(held$par, held$fn, held$gr, lower = c(-9, -9, -9, 0, 0.01, 0.01), upper = c(rep(9, 5), 0.99))
expected <- summary(TMB::sdreport(held))
for (table in list(summary(fit)[-6, ], summary(TMB::sdreport(fit$obj)))) {
  stopifnot(identical(dimnames(table), dimnames(expected)))
  near(table, expected, 1e-3)
}
stopifnot(all(fit$obj$env$data$unused[[1]] == data$unused[[1]]))
