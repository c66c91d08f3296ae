"""Results on disk: the folder of tables, and the saved fit with its writer and reader."""
