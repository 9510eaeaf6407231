# The readers run no chain, so the kernels are left out; the linker drops what refers to them.
target_compile_options(freemessage_host PRIVATE -ffunction-sections)
add_library(freemessage_readers STATIC $<TARGET_OBJECTS:freemessage_host> $<TARGET_OBJECTS:freemessage_no_gpu>)
add_executable(freemessage_fuzz readers.cpp)
target_link_libraries(freemessage_fuzz PRIVATE freemessage_readers freemessage_options ${CMAKE_DL_LIBS})
target_link_options(freemessage_fuzz PRIVATE -fsanitize=fuzzer LINKER:--gc-sections,--unresolved-symbols=ignore-in-object-files)
