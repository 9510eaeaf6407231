# cpu/engine.cpp is compiled once for each instruction set.
set(objects "")
foreach(isa IN LISTS freemessage_isas)
  add_library(freemessage_${isa} OBJECT cpu/engine.cpp)
  target_link_libraries(freemessage_${isa} PRIVATE freemessage_options)
  target_compile_definitions(freemessage_${isa} PRIVATE FM_ENGINE=engine_${isa})
  target_compile_options(freemessage_${isa} PRIVATE ${freemessage_kernel_flags} ${freemessage_engine_flags}
    ${freemessage_${isa}_flags})
  list(APPEND objects $<TARGET_OBJECTS:freemessage_${isa}>)
endforeach()

set(freemessage_cpu_objects ${objects} PARENT_SCOPE)
