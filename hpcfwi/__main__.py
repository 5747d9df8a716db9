from hpcfwi.cli import main

main()
