"""What people see: sentences, tables, figures, the page and exports."""
