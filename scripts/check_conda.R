# In the environment of environment.yml: a fit by the command, and a wrap from the R package.
library(TMB)
folder <- tempfile()
dir.create(folder)
install.packages("r_support", lib = folder, repos = NULL, type = "source", quiet = TRUE)
library(robssm, lib.loc = folder)
stopifnot(file.copy("tests/wrapping/templates/level.cpp", folder))
setwd(folder)

y <- as.numeric(datasets::Nile) / 100 + 15 * (1:100 == 60)
write.csv(data.frame(year = 1:100, flow = y), "nile.csv", row.names = FALSE)
stopifnot(system2("robssm", c("fit", "nile.csv", "--out", "fit", "--jobs", "1"), stdout = FALSE) == 0)

stopifnot(compile("level.cpp", flags = "-O0 -w") == 0)
dyn.load(dynlib("level"))
parameters <- list(log_sd_level = 0, log_sd_obs = 0, level = numeric(100))
obj <- MakeADFun(list(y = y), parameters, random = "level", DLL = "level", silent = TRUE)
opt <- nlminb(obj$par, obj$fn, obj$gr)
fit <- robssm(obj, jobs = 1, replicates = 64)

# The command's local level is the same model as the template.
series <- read.csv("fit/states.csv")
gap <- max(abs(sdreport(fit$obj)$par.random - series$estimate) / series$se)
stopifnot(abs(fit$ml$nll - opt$objective) < 1e-5, outliers(fit)$label[1] == "y[60]", gap < 0.5)
cat(sprintf(
  "R %s, TMB %s: the fit and the wrap agree within %.2f standard errors.\n",
  getRversion(), packageVersion("TMB"), gap
))
