"""Train the papers' networks on IBSR18, and test their claims."""

from bidsapp.execution.resources import limit_threads

if __name__ == "__main__":
    # As `anatseg-train` does, before torch is imported.
    limit_threads(1)
    from benchmarks.papers.tables import main

    main()
