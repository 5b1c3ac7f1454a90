from cfo.cli import main

main()
