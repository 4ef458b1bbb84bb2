"""The built-in estimators, guidance and allocator."""
