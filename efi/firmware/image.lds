/* objcopy makes each of these a PE section. gnu-efi's own script for AArch64 has no room for .sbat, and its start-up
   code knows no packed relocations. */
ENTRY(start_image)
SECTIONS
{
  . = 0;
  image_base = .;
  .text 0x1000 : { *(.text .text.* .rodata .rodata.*) }
  /* Firmware moves only an image that has a base relocation. This block's two do nothing. */
  .reloc : ALIGN(4096) { LONG(0x1000) LONG(12) LONG(0) }
  .data : ALIGN(4096) {
    *(.data .data.* .got .got.plt .bss .bss.* COMMON)
    . = ALIGN(8);
    packed_relocations_start = .;
    *(.relr.dyn)
    packed_relocations_end = .;
  }
  .rela : ALIGN(4096) {
    relocations_start = .;
    *(.rela .rela.*)
    relocations_end = .;
  }
  .sdmagic : ALIGN(4096) { *(.sdmagic) }
  .sbat : ALIGN(4096) { *(.sbat) }
  .dynamic : ALIGN(4096) { *(.dynamic) }
  /DISCARD/ : { *(.eh_frame .note.*) }
}
