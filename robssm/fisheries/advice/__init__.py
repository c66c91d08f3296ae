"""From a fitted stock to its advice: forecasts, catch options, the advice sheet and reference points."""
