"""The public functions of linear algebra: solves, least squares, inverses and QR."""
