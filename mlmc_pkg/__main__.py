from mlmc_pkg.cli import main

main()
