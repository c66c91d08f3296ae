# Prints where R and the packages named on the command line are, without loading them.
say <- function(...) cat("robssm", ..., "\n", sep = c(rep("\t", 3), ""))
say(as.character(getRversion()), R.home(), R.home("include"))
for (name in commandArgs(trailingOnly = TRUE)) {
  folder <- system.file(package = name)
  if (nzchar(folder)) say(name, read.dcf(file.path(folder, "DESCRIPTION"), "Version"), folder)
}
