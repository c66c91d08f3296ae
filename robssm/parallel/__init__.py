"""Workers, executors, the cluster and progress. Nothing here knows of models."""
