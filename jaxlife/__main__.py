from jaxlife.cli.app import main

main()
