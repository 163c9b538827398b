from manypeaks.cli.main import main

main()
