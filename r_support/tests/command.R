# How the command is found, called and ended. A shell script stands in for it.
library(robssm)

folder <- tempfile("it's a folder")
dir.create(folder)
setwd(folder)
sam <- structure(list(), class = "sam")

with_command <- function(script, ...) {
  options(robssm.command = c("sh", "-c", script, "robssm"))
  tryCatch(robssm(sam, ...), robssm_error = conditionMessage, interrupt = function(signal) "interrupted")
}

# Options arrive as flags, and text stays text.
odd <- "a 'b' \"c\" $(touch made) `touch made`; \\"
invisible(with_command("printf '%s\\n' \"$@\" > words",
  seed = 1e5, time_limit = 0.5, trust = c(odd, "y[3]"), c = c(1.5, 2), fixed = c(a = -1),
  groups = list(flow = c(10, 11)), rho = NULL, out = odd, quiet = TRUE
))
stopifnot(!file.exists("made"), identical(head(readLines("words"), -1), c(
  "fit", "--seed=100000", "--time-limit=0.5", paste0("--trust=", c(odd, "y[3]")), "--c=1.5,2", "--fixed=a=-1",
  "--group=flow=10,11", paste0("--out=", odd), "--quiet"
)))

# Progress becomes messages, and the command's error becomes R's.
heard <- character()
error <- withCallingHandlers(
  with_command("printf 'Fitting\\nError: one\\ntwo\\n' >&2; exit 2"),
  message = function(line) {
    heard <<- c(heard, conditionMessage(line))
    invokeRestart("muffleMessage")
  }
)
stopifnot(identical(heard, "Fitting\n"), identical(error, "one\ntwo"))

# A command that crashes has the status of a fit that did not converge. An earlier fit is not its result.
dir.create("old/for_sam", recursive = TRUE)
saveRDS(structure(list(), class = "robssm"), "old/for_sam/fit.rds")
stopifnot(identical(with_command("echo Traceback >&2; exit 1", out = "old"), "Traceback"))

# An interrupt ends the command before R goes on.
interrupting <- paste("echo $$ > pid; kill -INT", Sys.getpid(), "; exec sleep 60")
stopifnot(identical(with_command(interrupting), "interrupted"), !tools::pskill(scan("pid", quiet = TRUE), 0))

is_refused <- function(call) inherits(tryCatch(call, error = identity), "robssm_error")
options(robssm.command = "sh")
stopifnot(is_refused(robssm(list())), is_refused(robssm(sam, "model.cpp")), is_refused(robssm(sam, NULL, 1)))
options(robssm.command = file.path(folder, "absent"))
stopifnot(is_refused(robssm(sam)))
