# The reproduction of the paper. It ends in $(OUT)/index.html, and a stopped run resumes where it was.
#
#   QUICK=1            a small version
#   DATA=folder        a local copy of the pollock data, instead of the download
#   JOBS=n             worker processes; the default is one for each core
#   SCHEDULER=address  run on this Dask cluster
#   OUT=folder         where the results go

OUT ?= output/paper

PAPER_PARTS := paper-rho paper-simulation paper-data paper-report
paper_option = $(if $(value $(2)),$(1) '$(subst ','\'',$(value $(2)))')
PAPER_OPTIONS = $(call paper_option,--out,OUT) $(call paper_option,--data,DATA) \
	$(call paper_option,--jobs,JOBS) $(call paper_option,--scheduler,SCHEDULER) \
	$(if $(filter-out 0 no false,$(QUICK)),--quick)

.PHONY: paper $(PAPER_PARTS)

paper: install
	$(PYTHON) -m robssm.paper all $(PAPER_OPTIONS)

# paper-rho         Figure 1
# paper-simulation  Figures 2, 3 and S1-S3, Tables S1 and S2
# paper-data        Figures 4, S5 and S6, Tables S3 and S4
# paper-report      fits nothing, and redraws everything from the stored results
$(PAPER_PARTS): paper-%: install
	$(PYTHON) -m robssm.paper $* $(PAPER_OPTIONS)
