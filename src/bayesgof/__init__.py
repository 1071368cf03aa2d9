from uresiduals import fit, residuals
