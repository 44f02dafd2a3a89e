"""Damage spreading and out-of-time-order correlators, as profiles in space and time."""
