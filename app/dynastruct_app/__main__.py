from dynastruct_app.cli.main import main

main()
