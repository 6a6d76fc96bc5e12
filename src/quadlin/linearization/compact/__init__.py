"""The compact linearization: one column for a whole block of products, bounded by aggregated rows as cuts."""
