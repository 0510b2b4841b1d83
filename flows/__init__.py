"""The pipeline from file to result, and the Prefect flow that runs it over a library."""
