# `make` builds sync-board.ihx. `make ship` also puts it in the Python package.
BUILD ?= build
IMAGE ?= sync-board.ihx
SHIPPED := ../capture/triggers/board/sync-board.ihx

SOURCES := main.c clock.c input.c link.c player.c schedule.c
HEADERS := clock.h input.h link.h player.h schedule.h watchdog.h
CFLAGS := -mmcs51 --model-small --std-sdcc11 --opt-code-speed --Werror
LDFLAGS := --iram-size 256 --xram-size 0 --code-size 8192 --stack-size 24 --no-xinit-opt

.PHONY: ship clean

$(IMAGE): $(SOURCES:%.c=$(BUILD)/%.rel)
	sdcc $(CFLAGS) $(LDFLAGS) -o $(BUILD)/linked.ihx $^
	cp $(BUILD)/linked.ihx $@

$(BUILD)/%.rel: %.c $(HEADERS) Makefile
	@mkdir -p $(BUILD)
	sdcc $(CFLAGS) -c -o $@ $<

# Another version of SDCC makes other bytes, so the sources' checksums are kept too.
ship: $(IMAGE)
	cp $(IMAGE) $(SHIPPED)
	{ sdcc --version | grep -Eo '[0-9]+\.[0-9]+\.[0-9]+' | head -1; sha256sum $(SOURCES) $(HEADERS) Makefile $(SHIPPED); } > shipped.txt

clean:
	rm -rf $(BUILD) $(IMAGE)
