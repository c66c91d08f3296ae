# From a TMB object or a SAM fit to a robust fit.

robssm <- function(x, template = NULL, ..., lower = NULL, upper = NULL, parameters = NULL, labels = NULL,
                   out = NULL, quiet = FALSE) {
  folder <- tempfile("robssm")
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  saved <- function(value, name) {
    path <- file.path(folder, paste0(name, ".rds"))
    saveRDS(value, path, compress = FALSE)
    path
  }
  out <- if (is.null(out)) file.path(folder, "results") else path.expand(out)
  flags <- c(as_flags(list(..., out = out)), if (quiet) "--quiet")
  if (inherits(x, "sam")) {
    if (length(c(template, lower, upper, parameters, labels))) {
      fail("template, lower, upper, parameters and labels are for a TMB object, and not for a SAM fit.")
    }
    fit <- fit_by_command(c("fit", flags, saved(x, "SAM")), file.path(out, "for_sam", "fit.rds"), folder)
    tell(fit, quiet)
    if (fit$converged) fit$sam <- or_caution("no_sam", sam_arguments(x, fit$for_sam))
    return(fit)
  }
  if (!is_tmb_object(x)) fail("x must be the result of TMB's MakeADFun, or a fit of SAM's sam.fit.")
  files <- list(
    parameters = if (!is.null(parameters)) saved(parameters, "parameters"),
    labels = if (is.character(labels) || is.null(labels)) labels else saved(labels, "labels")
  )
  inputs <- c(template_of(x, template), saved(list(obj = x, lower = lower, upper = upper), "obj"))
  fit <- fit_by_command(c("wrap", flags, as_flags(files), "--", inputs), file.path(out, "fit.rds"), folder)
  tell(fit, quiet)
  compare_with_object(fit$ml, x)
  if (fit$converged) fit$obj <- or_caution("no_object", robust_object(fit))
  fit
}

is_tmb_object <- function(x) is.list(x) && is.environment(x[["env"]]) && is.list(x[["env"]]$parameters)

template_of <- function(obj, template) {
  if (identical(obj$env$DLL, "RTMB")) fail("RTMB models are written in R, and robssm needs a C++ template.")
  if (is.null(template)) {
    dll <- getLoadedDLLs()[[obj$env$DLL]]
    template <- file.path(if (is.null(dll)) "." else dirname(dll[["path"]]), paste0(obj$env$DLL, ".cpp"))
    if (!file.exists(template)) fail("There is no ", template, ". Give the template: robssm(obj, \"x.cpp\").")
  }
  if (!is.character(template) || length(template) != 1) fail("template must be the path of one .cpp file.")
  path.expand(template)
}

tell <- function(fit, quiet) {
  check_converged(fit)
  for (k in seq_len(nrow(fit$findings))) {
    finding <- fit$findings[k, ]
    if (finding$severity == "warning") caution(finding$code, finding$text)
    if (finding$severity == "note" && !quiet) message(finding$text)
  }
}

# The fit may have taken an hour, so it is returned even if this part of it cannot be made.
or_caution <- function(code, value) {
  tryCatch(value, error = function(error) {
    caution(code, conditionMessage(error))
    NULL
  })
}
