"""The objective of the imported np-mako-2018 in TMB, on which R's assessment packages are built."""
