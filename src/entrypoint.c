// R looks for this symbol on load. The routines themselves are registered from Rust.

void R_init_svyimpute_extendr(void *dll);
void register_extendr_panic_hook(void);

void R_init_svyimpute(void *dll) {
    register_extendr_panic_hook();
    R_init_svyimpute_extendr(dll);
}
