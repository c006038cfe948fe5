"""What an uncoupled population does at a constant input (mu, sigma): solvers, tables and their cache."""
