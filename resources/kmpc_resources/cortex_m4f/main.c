/* An example port for a Cortex-M4F. It has run in QEMU's mps2-an386 only. From the firmware's folder:
 *
 *     arm-none-eabi-gcc -std=c99 -O2 -fno-math-errno -mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard \
 *         -nostartfiles -T example/memory.ld -I. [all .c files here and in example] -lm -o firmware.elf
 *
 * For a real part, write board.h's functions and the five kmpc_port_ ones in place of qemu_board.c.
 */
#include "board.h"

/* On a real part: the ADC's interrupt, triggered by the PWM timer at one turning point, with the highest priority. */
void carrier_handler(void)
{
    board_enter_interrupt();
#ifdef EXAMPLE_WITHOUT_MAIN_LOOP
    kmpc_carrier();
#else
    kmpc_interrupt();
#endif
    board_leave_interrupt();
}

void fault_handler(void)
{
    kmpc_port_bridge(false, 0);
    board_halt();
}

int main(void)
{
    const kmpc_config config = board_init();
    kmpc_init(&config);
    kmpc_watch_deadline(board_timer, board_timer_counts_per_carrier());
    kmpc_watch_fault_input(board_fault_input);
    board_start_carrier();
    for (;;) {
        const board_button pressed = board_take_button();
        if (pressed == BOARD_START) /* it does something only in sources from `kmpc export --to firmware` */
            board_show((int)kmpc_start());
        else if (pressed == BOARD_STOP)
            kmpc_stop();
#ifndef EXAMPLE_WITHOUT_MAIN_LOOP
        board_enter_background();
        kmpc_background();
        board_leave_background();
#endif
        board_idle();
    }
}
