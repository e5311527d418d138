from hybridcam.cli import main

main()
