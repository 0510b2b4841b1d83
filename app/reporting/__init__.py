"""Pictures of a store: the report, and the plot of one track."""
