"""The mean purity at late times: the averaged circuit, contracted with matrix product states."""
