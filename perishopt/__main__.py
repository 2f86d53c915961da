from perishopt.cli import main

main()
