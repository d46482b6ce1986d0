//! The draws for the check of the models. Units that reported an item get it imputed all the same,
//! and R compares the draws with what they reported.

mod redraw;
mod redraw_joined;
mod rows;
