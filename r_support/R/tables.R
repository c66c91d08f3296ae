# The tables of a fit, as sdreport and R's other models give them.

check_converged <- function(fit) {
  if (!fit$converged) caution("not_converged", "The fit did NOT CONVERGE. ", fit$message)
}

summary.robssm <- function(object, select = c("all", "fixed", "random", "report"), ...) {
  select <- match.arg(select, several.ok = TRUE)
  check_converged(object)
  tables <- c(fixed = "fixed", random = "random", report = "adreport")
  tables <- object[tables["all" %in% select | names(tables) %in% select]]
  column <- function(name) unlist(lapply(tables, `[[`, name), use.names = FALSE)
  values <- cbind(Estimate = column("estimate"), `Std. Error` = column("se"))
  rownames(values) <- column("name")
  values
}

coef.robssm <- function(object, ...) {
  check_converged(object)
  stats::setNames(object$fixed$estimate, object$fixed$label)
}

vcov.robssm <- function(object, ...) {
  check_converged(object)
  object$covariance
}

confint.robssm <- function(object, parm, level = 0.95, ...) {
  check_converged(object)
  ends <- object$intervals[[as.character(level)]]
  if (is.null(ends)) fail("level must be one of ", toString(names(object$intervals)), ".")
  colnames(ends) <- paste(format(50 + c(-50, 50) * level, trim = TRUE), "%")
  if (missing(parm)) return(ends)
  if (is.character(parm)) {
    rows <- lapply(parm, function(name) which(object$fixed$label == name | object$fixed$name == name))
    if (!all(lengths(rows))) fail("parm must name some of ", toString(object$fixed$label), ".")
    parm <- unlist(rows)
  }
  ends[parm, , drop = FALSE]
}

outliers <- function(fit, below = 0.5) {
  if (!inherits(fit, "robssm")) fail("fit must be the result of robssm().")
  check_converged(fit)
  distrusted(fit, below)
}

distrusted <- function(fit, below = 0.5) {
  rows <- function(table, kind) {
    cbind(kind = rep(kind, nrow(table)), table[names(fit$steps)])[which(table$weight < below), ]
  }
  table <- rbind(rows(fit$records, "record"), rows(fit$steps, "step"))
  table <- table[order(table$weight), ]
  rownames(table) <- NULL
  table
}

print.robssm <- function(x, digits = 4, ...) {
  is_robust <- x$method == "robust"
  kind <- if (!is_robust) "ML fit" else if (x$corrected) "Robust fit" else "Uncorrected robust fit"
  status <- if (x$converged) "converged" else paste("NOT CONVERGED.", x$message)
  writeLines(c(paste0(kind, " of ", x$model, ": ", status), strwrap(sprintf("WARNING: %s", x$warnings)), ""))
  table <- data.frame(x$fixed[c("estimate", "se", "lower", "upper")], row.names = x$fixed$label)
  if (is_robust && x$ml$converged) table$ml <- x$ml$fixed$estimate
  print(table, digits = digits)
  if (any(x$fixed$at_boundary)) cat("On a boundary:", toString(x$fixed$label[x$fixed$at_boundary]), "\n")
  if (is_robust && x$converged) print_distrusted(distrusted(x), digits)
  if (length(x[["not_in_sam"]]$weight)) cat("Of these, $sam cannot pass on", nrow(x$not_in_sam), "to SAM.\n")
  invisible(x)
}

print_distrusted <- function(table, digits, most = 10) {
  count <- paste0(nrow(table), if (nrow(table) > most) paste(", the lowest", most))
  writeLines(c("", paste("Distrusted (weight under 0.5):", count)))
  place <- if (is.null(table[["label"]])) c("group", "index", "time") else "label"
  shown <- utils::head(table[c("kind", place, "weight", "observed", "expected")], most)
  if (nrow(shown)) print(shown, digits = digits, row.names = FALSE)
}
