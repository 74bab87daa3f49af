// SPDX-License-Identifier: GPL-2.0 OR MIT
//
// A GPIO chip of 32 inputs, which are the bits of /sys/module/gpio_switches/parameters/levels. It
// stands in for the pins alone: the character device, its ioctls and its events are the kernel's.
#ifdef __KERNEL__  // The linter has no kernel headers.

#include <linux/gpio/driver.h>
#include <linux/irq.h>
#include <linux/module.h>

#define LINES 32

static unsigned long levels;

static int get_level(struct gpio_chip* chip, unsigned int line) { return test_bit(line, &levels); }
static int get_direction(struct gpio_chip* chip, unsigned int line) {
  return GPIO_LINE_DIRECTION_IN;
}
static int make_input(struct gpio_chip* chip, unsigned int line) { return 0; }

// The kernel itself remembers each interrupt's mask and type.
static void set_mask(struct irq_data* data) {}
static int set_type(struct irq_data* data, unsigned int type) { return 0; }

static const struct irq_chip interrupts = {
    .name = "switches",
    .irq_mask = set_mask,
    .irq_unmask = set_mask,
    .irq_set_type = set_type,
    .flags = IRQCHIP_IMMUTABLE,
};

static struct gpio_chip switches = {
    .label = "switches",
    .owner = THIS_MODULE,
    .base = -1,
    .ngpio = LINES,
    .get = get_level,
    .get_direction = get_direction,
    .direction_input = make_input,
    .irq = {.chip = (struct irq_chip*)&interrupts, .handler = handle_simple_irq},
};

static int set_levels(const char* text, const struct kernel_param* parameter) {
  unsigned long changed = levels;
  unsigned int line;
  int error = param_set_ulong(text, parameter);
  if (error) return error;

  changed ^= levels;
  for_each_set_bit(line, &changed, LINES) {
    unsigned int irq = irq_find_mapping(switches.irq.domain, line);
    unsigned int edge = test_bit(line, &levels) ? IRQ_TYPE_EDGE_RISING : IRQ_TYPE_EDGE_FALLING;
    if (irq && (irq_get_trigger_type(irq) & edge)) generic_handle_irq_safe(irq);
  }
  return 0;
}

static const struct kernel_param_ops levels_ops = {.set = set_levels, .get = param_get_ulong};
module_param_cb(levels, &levels_ops, &levels, 0644);

static int __init add_chip(void) { return gpiochip_add_data(&switches, NULL); }
module_init(add_chip);

MODULE_DESCRIPTION("GPIO inputs for tests");
MODULE_LICENSE("Dual MIT/GPL");

#endif
