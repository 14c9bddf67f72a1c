"""HTTP only: routes, caller auth, problem replies, download headers and the docs."""
