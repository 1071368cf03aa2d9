"""scikit-learn estimators, checked on their out-of-fold predictions."""
