/* What the example needs of its board, beside the five kmpc_port_ functions. */
#ifndef BOARD_H
#define BOARD_H

#include "kmpc_firmware.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum { BOARD_NO_BUTTON, BOARD_START, BOARD_STOP } board_button;

/* Set up the clocks, the ADC, the network, and the PWM with all switches open. */
kmpc_config board_init(void);
void board_start_carrier(void);
/* Acknowledge the interrupt; and at its end, feed the part's own watchdog. */
void board_enter_interrupt(void);
void board_leave_interrupt(void);
/* A free-running timer that counts up, such as DWT->CYCCNT, and its counts in a carrier period. */
uint32_t board_timer(void);
uint32_t board_timer_counts_per_carrier(void);
/* KMPC_GATE_DRIVER_FAULT or KMPC_OVERTEMPERATURE while such a pin is active, and otherwise KMPC_NO_FAULT. */
int board_fault_input(void);
/* For measuring the processor's load. They may do nothing. */
void board_enter_background(void);
void board_leave_background(void);
/* Wait for the next interrupt. */
void board_idle(void);
board_button board_take_button(void);
void board_show(int start_result);
/* It must not return. */
void board_halt(void);

void carrier_handler(void);
void fault_handler(void);

#ifdef __cplusplus
}
#endif

#endif
