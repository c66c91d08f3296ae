# What a TMB user does, as a reference: Rscript plain_fit.R LIBRARY SCRIPT FOLDER.
# SCRIPT calls MakeADFun and nlminb. Their arguments go to FOLDER/inputs.rds, and the results to CSV files.
arguments <- commandArgs(trailingOnly = TRUE)
library(TMB)
invisible(loadNamespace("Matrix"))
dyn.load(arguments[1])
setwd(arguments[3])
dyn.load <- function(...) NULL
runSymbolicAnalysis <- function(...) NULL
MakeADFun <- function(data, parameters, map = list(), random = NULL, ...) {
  inputs <<- list(data = data, parameters = parameters, map = map, random = random)
  TMB::MakeADFun(data, parameters, map, random = random, silent = TRUE, DLL = sub(".so$", "", basename(arguments[1])))
}
nlminb <- function(start, objective, gradient, ...) {
  saveRDS(c(inputs, list(...)), "inputs.rds")
  stats::nlminb(start, objective, gradient, ..., control = list(iter.max = 1000, eval.max = 1000))
}
source(arguments[2])
write.csv(data.frame(nll = opt$objective, estimate = unname(opt$par)), "optimum.csv")
if (exists("report")) for (part in c("fixed", "random", "report")) write.csv(summary(report, part), paste0(part, ".csv"))
