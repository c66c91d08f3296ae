# A quantity through time, robust beside ML, and the weights of the records.

plot_colours <- c(robust = "#0072B2", band = "#CCE3F0", ml = "#D55E00", trusted = "grey50")

plot.robssm <- function(x, what = NULL, ...) {
  check_converged(x)
  known <- unique(paths_of(x)$name)
  if (is.null(what)) {
    first <- c(grep("^(log|ln)?[_.]?ssb$", known, ignore.case = TRUE, value = TRUE), known)
    what <- c(utils::head(first, 1), if (x$method == "robust" && nrow(x$records)) "weights")
  }
  if (!length(what) || !all(what %in% c(known, "weights"))) {
    fail("what must name some of ", toString(c(known, "weights")), ".")
  }
  if (length(what) > 1) {
    before <- graphics::par(mfrow = c(length(what), 1), mar = c(4, 4, 1.5, 1))
    on.exit(graphics::par(before))
  }
  for (name in what) {
    if (name %in% known) plot_path(x, name, ...) else plot_weights(x$records, ...)
    if (!x$converged) graphics::mtext("NOT CONVERGED", adj = 1, col = plot_colours[["ml"]])
  }
  invisible(x)
}

paths_of <- function(fit) {
  columns <- c("name", "index", "time", "estimate", "lower", "upper")
  paths <- rbind(fit$random[columns], fit$adreport[columns])
  paths[!is.na(paths$time), ]
}

# The user's arguments take the place of ours.
empty_plot <- function(defaults, ...) {
  do.call(graphics::plot.default, utils::modifyList(c(defaults, type = "n", xlab = "time"), list(...)))
}

plot_path <- function(fit, name, ...) {
  series <- function(own) {
    rows <- paths_of(own)
    rows <- rows[rows$name == name, ]
    rows <- rows[order(rows$time), ]
    split(rows, paste(rows$index))
  }
  robust <- series(fit)
  ml <- if (fit$method == "robust" && fit$ml$converged) series(fit$ml)
  all_rows <- do.call(rbind, c(robust, ml))
  values <- unlist(c(all_rows["estimate"], lapply(robust, `[`, c("lower", "upper"))))
  empty_plot(list(x = range(all_rows$time), y = range(values, finite = TRUE), ylab = name), ...)
  for (rows in robust) {
    band <- list(x = c(rows$time, rev(rows$time)), y = c(rows$lower, rev(rows$upper)))
    graphics::polygon(band, col = plot_colours[["band"]], border = NA)
  }
  for (rows in ml) graphics::lines(rows$time, rows$estimate, col = plot_colours[["ml"]], lty = 2)
  for (rows in robust) graphics::lines(rows$time, rows$estimate, col = plot_colours[["robust"]], lwd = 2)
  if (length(ml)) {
    graphics::legend("top", c("robust, with 95% interval", "ML"),
      col = plot_colours[c("robust", "ml")], lty = 1:2, lwd = 2:1, bty = "n", horiz = TRUE
    )
  }
}

plot_weights <- function(records, ...) {
  empty_plot(list(x = range(records$time, finite = TRUE), y = 0:1, ylab = "weight of each record"), ...)
  is_low <- records$weight < 0.5
  graphics::abline(h = 0.5, lty = 3)
  graphics::points(records$time, records$weight,
    pch = ifelse(is_low, 19, 1), col = plot_colours[ifelse(is_low, "ml", "trusted")]
  )
}
