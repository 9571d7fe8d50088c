"""What a quadratic cost needs beside the SDP: linear bounds, and a local search."""
