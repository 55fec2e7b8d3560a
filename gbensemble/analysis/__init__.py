"""From a dataset to answers: statistics, tables, figures, the report and exports."""
