from robssm.cli import main

main()
