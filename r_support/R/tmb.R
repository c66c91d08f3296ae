# TMB objects: the user's own, and the one that carries the robust fit's weights.

# Two searches for one optimum agree more closely than this.
nll_tolerance <- 0.01

# The template on disk may not be the one that was compiled, and nlminb may have found a better optimum.
compare_with_object <- function(ml, obj) {
  env <- obj$env
  start <- c(ml$fixed$estimate, ml$random$estimate)
  is_comparable <- length(obj$par) == nrow(ml$fixed) && length(env$par) == length(start)
  if (!ml$converged || !is_comparable || !env$DLL %in% names(getLoadedDLLs())) return(invisible())
  before <- mget(c("last.par", "last.par.best", "last.par.ok", "value.best"), env)
  on.exit(list2env(before, env))
  env$last.par.best[c(setdiff(seq_along(start), env$random), env$random)] <- start
  utils::capture.output(nll <- as.numeric(obj$fn(ml$fixed$estimate)))
  if (!isTRUE(abs(nll - ml$nll) < nll_tolerance)) {
    caution(
      "other_model", sprintf("At the ML estimates the template's nll is %.4f, ", ml$nll),
      sprintf("but that of your object is %.4f. Was the object compiled from this template?", nll)
    )
  } else if (before$value.best < ml$nll - nll_tolerance) {
    caution(
      "other_optimum", sprintf("Your object has reached an nll of %.4f, ", before$value.best),
      sprintf("and robssm's ML fit only %.4f. To start at your optimum, add ", ml$nll),
      "parameters = obj$env$parList(par = obj$env$last.par.best)."
    )
  }
}

robust_object <- function(fit) {
  tmb <- if (inherits(fit, "robssm")) fit[["tmb"]]
  if (is.null(tmb)) fail("Only the robust fit of a TMB template has such an object, if it has converged.")
  dll <- sub("[.]so$", "", basename(tmb$library))
  if (!dll %in% names(getLoadedDLLs())) {
    if (!file.exists(tmb$library)) {
      fail("The compiled template ", tmb$library, " is not on this computer. Fit the model again here.")
    }
    loadNamespace("TMB")
    dyn.load(tmb$library)
  }
  random <- if (length(tmb$random)) tmb$random
  centred(TMB::MakeADFun(tmb$data, tmb$parameters, tmb$map, random = random, DLL = dll, silent = TRUE))
}

# A straight line is taken from the nll, so that its minimum lies at obj$par. Its curvature stays the same.
centred <- function(obj) {
  env <- obj$env
  plain <- obj[c("fn", "gr")]
  centre <- obj$par
  nll <- plain$fn(centre)
  slope <- if (length(centre)) as.vector(plain$gr(centre)) else numeric()
  if (!all(is.finite(c(nll, slope)))) fail("With the fit's weights, TMB finds no mode of the random effects.")
  last <- function() env$last.par[setdiff(seq_along(env$par), env$random)]
  best <- function() mget(c("value.best", "last.par.best"), env)
  # sdreport and tmbprofile start from the best point so far, which TMB would judge without the line.
  obj$fn <- function(x = last(), ...) {
    force(x)
    before <- best()
    value <- plain$fn(x, ...) - sum(slope * (x - centre))
    is_better <- is.finite(value) && value < before$value.best
    list2env(if (is_better) list(value.best = value, last.par.best = env$last.par) else before, env)
    value
  }
  obj$gr <- function(x = last(), ...) {
    before <- best()
    on.exit(list2env(before, env))
    plain$gr(x, ...) - slope
  }
  obj
}
