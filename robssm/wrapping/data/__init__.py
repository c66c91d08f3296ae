"""Stage 2: the arguments of MakeADFun, with their labels and bounds."""
