/* The budget: a program that outgrows it does not link. The stack has what the statics leave. */
MEMORY
{
  FLASH : ORIGIN = 0x00000000, LENGTH = 96K
  RAM : ORIGIN = 0x20000000, LENGTH = 192K
}
