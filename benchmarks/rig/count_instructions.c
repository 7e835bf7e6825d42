/* A plugin for QEMU 7.2 that counts a 64-bit ARM program's instructions, over all its threads.
 * Whenever the program calls getppid, the count so far goes to the file that log= names.
 * Debian ships no qemu-plugin.h, so the few functions that it uses are declared here. */

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

enum { INLINE_ADD_U64 = 0, GETPPID = 173 };

size_t qemu_plugin_tb_n_insns(const void *block);
void qemu_plugin_register_vcpu_tb_exec_inline(void *block, int op, void *counter, uint64_t amount);
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, void (*)(uint64_t, void *));
void qemu_plugin_register_vcpu_syscall_ret_cb(
    uint64_t id, void (*)(uint64_t, unsigned, int64_t, int64_t));

int qemu_plugin_version = 1;
static uint64_t count;
static FILE *marks;

static void translated(uint64_t id, void *block) {
    size_t instructions = qemu_plugin_tb_n_insns(block);
    qemu_plugin_register_vcpu_tb_exec_inline(block, INLINE_ADD_U64, &count, instructions);
}

static void returned(uint64_t id, unsigned cpu, int64_t call, int64_t result) {
    if (call == GETPPID) {
        fprintf(marks, "%" PRIu64 "\n", count);
        fflush(marks);
    }
}

int qemu_plugin_install(uint64_t id, const void *info, int argc, char **argv) {
    if (argc != 1 || strncmp(argv[0], "log=", 4) || !(marks = fopen(argv[0] + 4, "w")))
        return 1;
    qemu_plugin_register_vcpu_tb_trans_cb(id, translated);
    qemu_plugin_register_vcpu_syscall_ret_cb(id, returned);
    return 0;
}
