# Finding the command robssm, and running it.

find_command <- function() {
  chosen <- getOption("robssm.command")
  for (command in if (is.null(chosen)) list("robssm", "~/.local/bin/robssm") else list(chosen)) {
    path <- unname(Sys.which(path.expand(command[1])))
    if (nzchar(path)) return(c(path, command[-1]))
  }
  fail(
    "The command ", if (is.null(chosen)) "robssm" else chosen[1], " was not found. ",
    "In a shell, install it from a copy of robssm's repository with `pipx install .`, and run ",
    "`robssm doctor`. If it is installed elsewhere, say where: ",
    "options(robssm.command = \"/path/to/.venv/bin/robssm\")."
  )
}

fail <- function(...) stop(errorCondition(paste0(...), class = "robssm_error"))

caution <- function(code, ...) {
  warning(warningCondition(paste0(...), code = code, class = c(paste0("robssm_", code), "robssm_warning")))
}

# time_limit = 60 gives --time-limit=60, and fixed = c(a = 1, b = 2) gives --fixed=a=1 --fixed=b=2.
as_flags <- function(options) {
  if (length(options) && (is.null(names(options)) || !all(nzchar(names(options))))) {
    fail("The options of a fit need names, as in seed = 1.")
  }
  options <- Filter(length, options)
  as.character(unlist(Map(function(name, values) {
    texts <- vapply(values, function(value) paste(as_text(value), collapse = ","), "", USE.NAMES = FALSE)
    if (!is.null(names(values))) texts <- paste0(names(values), ifelse(nzchar(names(values)), "=", ""), texts)
    if (name == "c") texts <- paste(texts, collapse = ",")
    paste0("--", if (name == "groups") "group" else chartr("_", "-", name), "=", texts)
  }, names(options), options)))
}

as_text <- function(value) if (is.numeric(value)) sprintf("%.16g", value) else as.character(value)

# The shell ends the command when R closes the pipe to it: on an interrupt, or because R itself has ended.
supervised <- function(words, files) {
  libraries <- paste(.libPaths(), collapse = .Platform$path.sep)
  paste(
    "trap '' INT; exec 3<&0; unset R_TESTS",
    paste0("export PYTHONIOENCODING=utf-8 R_LIBS=", shQuote(libraries)),
    paste(paste(shQuote(words), collapse = " "), ">", shQuote(files$out), "2>", shQuote(files$err), "&"),
    "command=$!",
    "{ read -r line <&3; kill $command; } 2>/dev/null &",
    "watcher=$!",
    "wait $command 2>/dev/null; status=$?",
    "kill $watcher 2>/dev/null",
    paste("echo $status >", shQuote(files$status)),
    sep = "\n"
  )
}

whole_lines <- function(path) {
  bytes <- if (file.exists(path)) readBin(path, "raw", file.size(path)) else raw()
  bytes <- bytes[seq_len(max(0, which(bytes == as.raw(10))))]
  lines <- strsplit(rawToChar(bytes[bytes != 0]), "\n", fixed = TRUE, useBytes = TRUE)[[1]]
  iconv(lines, "UTF-8", "UTF-8", sub = "?")
}

# Progress becomes messages as it comes. Gives the exit status, the output, and the text of any error.
run_command <- function(arguments, folder) {
  files <- lapply(c(out = "out", err = "err", status = "status"), function(name) file.path(folder, name))
  script <- supervised(c(find_command(), arguments), files)
  shell <- pipe(script, "w")
  on.exit(close(shell))
  shown <- 0
  repeat {
    status <- whole_lines(files$status)
    lines <- whole_lines(files$err)
    is_error <- cumsum(grepl("^(Error:|Usage:|Traceback)", lines)) > 0
    for (line in lines[!is_error & seq_along(lines) > shown]) message(line)
    shown <- length(lines)
    if (length(status)) break
    Sys.sleep(0.1)
  }
  list(status = as.integer(status), output = whole_lines(files$out), error = lines[is_error])
}

# The fit that the command writes to `file`, which may hold an earlier one.
fit_by_command <- function(arguments, file, folder) {
  before <- file.mtime(file)
  done <- run_command(arguments, folder)
  if (done$status > 1 || !file.exists(file) || identical(file.mtime(file), before)) {
    cause <- sub("^Error: ", "", paste(done$error, collapse = "\n"))
    fail(if (nzchar(cause)) cause else paste0("robssm ended with status ", done$status, ", and gave no fit."))
  }
  fit <- readRDS(file)
  if (!inherits(fit, "robssm")) fail("The command robssm is older than this package. Install it again.")
  fit$log <- done$output
  fit
}
