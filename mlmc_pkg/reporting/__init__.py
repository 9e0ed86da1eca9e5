"""Results: the dataset, its warnings, the report and the progress bar."""
