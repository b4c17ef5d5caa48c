"""What the page, reports, exports and `status` show of the store."""
