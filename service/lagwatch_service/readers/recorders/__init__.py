"""Files that hold arrays of numbers: COMTRADE records and MATLAB's workspaces."""
