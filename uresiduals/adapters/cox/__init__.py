"""Cox models from other libraries."""
