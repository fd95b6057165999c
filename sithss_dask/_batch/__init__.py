"""Many inputs on one cluster: finding them, naming their outputs, running and reporting."""
